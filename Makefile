# make run     the gateway on simulated lines
# make test    every test that needs no virtual machine
# Each installs what it needs. Everything built goes to .build.

BUILD   := $(CURDIR)/.build
GATEWAY := $(BUILD)/spangate
LINTER  := $(BUILD)/golangci-lint-v2.15.0

# With no Go of a recent release on the PATH, bench/install go provides one.
export PATH := $(BUILD)/go/bin:$(PATH):/usr/local/go/bin:/usr/sbin:/sbin

.PHONY: build run test test-lab fuzz lint bench peers deps go generate clean
.NOTPARALLEL:

build: go
	CGO_ENABLED=0 go build -trimpath -o $(GATEWAY) ./cmd/spangate

run: build
	$(GATEWAY) demo $(DEMO_FLAGS)

# The end-to-end tests run in real time, so they get the machine to themselves.
test: build peers
	go test $$(go list ./... | grep -v /bench/)
	go test -race -skip Allocates ./dataplane/port ./driver/sim ./control/asp
	go test -race -run RunOnASocket ./dataplane
	go test -tags purego ./hdlc
	SPANGATE_BINARY= go test -count=1 -p 1 ./bench/...

test-lab: build peers
	bench/lab/vm setup
	go test -count=1 -tags lab -timeout 30m -v ./bench/lab/...
	go test -count=1 -tags lab -timeout 30m -v -run Linux ./bench/e2e

# VERSION defaults to the Git tag, or else to one made of the commit.
DIST ?= $(BUILD)/dist
.PHONY: dist test-dist
dist: go
	go run ./cmd/spangate-dist -out $(DIST) -version '$(VERSION)'

# As root. It tests what is committed, and installs it only in throwaway copies of a Debian tree.
test-dist: go peers
	@bench/install packages debootstrap lintian qemu-user rpm runc skopeo umoci
	go test -count=1 -tags dist -timeout 30m -v ./bench/dist

# KEY is a minisign secret key that signs the upgrade, TRUST more public keys, and FIRMWARE a folder to include.
IMAGE ?= $(BUILD)/image
.PHONY: image run-image test-image image-deps
image: go image-deps
	rm -rf $(BUILD)/image-deb
	go run ./cmd/spangate-dist -out $(BUILD)/image-deb -arch amd64 -format deb -version '$(VERSION)' >/dev/null
	go run ./cmd/spangate-image build -deb $(BUILD)/image-deb/*.deb -out $(IMAGE) $(if $(KEY),-key $(KEY)) \
		$(foreach key,$(TRUST),-trust $(key)) $(if $(FIRMWARE),-firmware $(FIRMWARE)) $(IMAGE_FLAGS)

run-image: go $(if $(wildcard $(IMAGE)/SHA256SUMS),image-deps,image)
	@bench/install packages qemu-system-x86 openssh-client
	go run ./cmd/spangate-image run -image $(IMAGE)/spangate.img $(RUN_FLAGS)

# As root. It builds images of its own, with keys of its own. GUESTS is how many may run at once.
GUESTS ?= 2
test-image: go peers image-deps
	@bench/install packages qemu-system-x86 cpio e2fsprogs ipxe-qemu ovmf openssh-client minisign
	go test -count=1 -tags image -timeout 60m -parallel $(GUESTS) -v ./bench/image

image-deps:
	@bench/install packages gcc-12 binutils bzip2 kmod libelf1 libdevmapper1.02.1 squashfs-tools mtools fdisk debian-archive-keyring

FUZZTIME ?= 20s
fuzz: go
	@set -e; grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ name; do \
		go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")"; done

lint: $(LINTER)
	$(LINTER) run ./...

$(LINTER): | go
	GOBIN=$(BUILD) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(lastword $(subst -, ,$@))
	mv $(BUILD)/golangci-lint $@

# make bench ONLY="line transit" BENCH_FLAGS="--set repeats=1". Without the lab, the scenario that needs it says so.
bench: build peers
	CGO_ENABLED=0 go build -o $(BUILD)/spangate-bench ./bench/spangate-bench
	$(if $(filter m3ua-vm,$(or $(ONLY),m3ua-vm)),-bench/lab/vm setup)
	$(BUILD)/spangate-bench run --gateway $(GATEWAY) --peers $(BUILD)/peers --out $(BUILD)/bench $(BENCH_FLAGS) $(ONLY)

peers: deps
	$(MAKE) -C bench/peers OUT=$(BUILD)/peers

deps:
	@bench/install packages gcc libc6-dev bzip2 chromium ethtool iproute2 nftables openssl tshark \
		libpri-dev libss7-dev libusrsctp-dev libosmocore-dev libspandsp-dev dahdi-source \
		snmp libnetsnmptrapd40 smitools
	@bench/install programs $(BUILD)/programs snmptrapd erlang-snmp $$(apt-cache show promtool >/dev/null 2>&1 && echo promtool || echo prometheus)

go:
	@bench/install go $(BUILD)

generate: go
	@bench/install packages clang llvm libbpf-dev
	go generate ./...

clean:
	rm -rf $(BUILD)
