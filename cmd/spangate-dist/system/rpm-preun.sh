if [ "$1" -eq 0 ] && has systemctl; then
	systemctl --no-reload disable spangate.service || true
	if systemd_runs; then systemctl stop spangate.service || true; fi
fi
