# The user stays, since files elsewhere may be its.
case $1 in
remove)
	touch /var/lib/spangate.removed # so that the next installation is not taken for an upgrade
	reload_units
	;;
purge)
	rm -rf /etc/spangate /var/lib/spangate.removed
	if has deb-systemd-helper; then deb-systemd-helper purge spangate.service >/dev/null || true; fi
	;;
esac
