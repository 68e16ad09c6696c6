if [ "$1" = remove ] && systemd_runs; then
	deb-systemd-invoke stop spangate.service || true
fi
