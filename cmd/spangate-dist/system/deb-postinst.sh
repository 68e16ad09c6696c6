[ "$1" = configure ] || exit 0
set_up
# As debhelper does: enabled at first, and afterwards as the operator left it.
deb-systemd-helper unmask spangate.service >/dev/null || true
if deb-systemd-helper --quiet was-enabled spangate.service; then
	deb-systemd-helper enable spangate.service >/dev/null || true
else
	deb-systemd-helper update-state spangate.service >/dev/null || true
fi
if [ -z "$2" ] || [ -e /var/lib/spangate.removed ]; then
	rm -f /var/lib/spangate.removed
	if systemd_runs; then deb-systemd-invoke start spangate.service || true; fi
else
	upgrade_in_service
fi
