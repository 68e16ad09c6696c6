version: "2"

run:
  tests: true
  build-tags: [lab, dist, image]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      # A failed print to the user's terminal has nowhere to be reported.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # The import rules of docs/architecture.md.
      rules:
        leaves:
          files: ["**/hdlc/*.go", "**/mtp2/*.go", "**/lapd/*.go", "**/bpf/*.go", "!$test"]
          deny:
            - pkg: github.com/spangate/spangate
              desc: hdlc, mtp2, lapd and bpf import nothing of ours
        driver:
          files: ["**/driver/**/*.go", "**/driver/*.go", "!$test"]
          deny:
            - {pkg: github.com/spangate/spangate/hdlc, desc: a driver imports only bpf}
            - {pkg: github.com/spangate/spangate/mtp2, desc: a driver imports only bpf}
            - {pkg: github.com/spangate/spangate/lapd, desc: a driver imports only bpf}
            - {pkg: github.com/spangate/spangate/dataplane, desc: a driver imports only bpf}
            - {pkg: github.com/spangate/spangate/control, desc: a driver imports only bpf}
            - {pkg: github.com/spangate/spangate/bench, desc: a driver imports only bpf}
        dataplane:
          files: ["**/dataplane/**/*.go", "**/dataplane/*.go", "!$test"]
          deny:
            - {pkg: github.com/spangate/spangate/control, desc: the planes meet only in dataplane/port}
            - {pkg: github.com/spangate/spangate/bench, desc: the gateway does not depend on its test bench}
        control:
          files: ["**/control/**/*.go", "**/control/*.go", "!$test"]
          deny:
            - {pkg: github.com/spangate/spangate/driver, desc: the control plane never touches a line}
            - {pkg: github.com/spangate/spangate/bpf, desc: the control plane never touches a line}
            - {pkg: github.com/spangate/spangate/dataplane$, desc: the planes meet only in dataplane/port}
            - {pkg: github.com/spangate/spangate/bench, desc: the gateway does not depend on its test bench}

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
