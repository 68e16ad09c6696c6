# The configuration is no file of the package: the gateway edits it, so an upgrade has nothing to compare or to ask.
set_up() {
	if has systemd-sysusers; then
		systemd-sysusers spangate.conf
	else
		for group in dialout spangate; do
			getent group $group >/dev/null || groupadd --system $group
		done
		getent passwd spangate >/dev/null || useradd --system --gid spangate --no-create-home --home-dir /nonexistent \
			--shell /usr/sbin/nologin --comment "spangate signalling gateway" spangate
	fi
	[ -e /etc/spangate ] || install -d -o spangate -g spangate -m 2750 /etc/spangate
	if [ ! -e /etc/spangate/spangate.toml ] && [ ! -L /etc/spangate/spangate.toml ]; then
		install -T -o spangate -g spangate -m 640 /usr/share/spangate/spangate.toml /etc/spangate/spangate.toml
	fi
	if [ -S /run/udev/control ] && has udevadm; then
		{ udevadm control --reload && udevadm trigger --action=change --subsystem-match=dahdi; } || true
	fi
	reload_units
}

# An upgrade never takes a link down, and never fails for what the running gateway does.
upgrade_in_service() {
	systemd_runs && systemctl --quiet is-active spangate.service || return 0
	if spangate restart control --run-dir /run/spangate; then
		echo "spangate: the control plane is upgraded, and the links stayed in service."
		echo "spangate: the supervisor and the dataplane run the old release until a full restart."
	else
		echo "spangate: A FULL RESTART IS NEEDED: this release could not take over in service." >&2
		echo "spangate: the old release carries on, with its links in service." >&2
	fi
	echo "spangate: when the links may go down, run: systemctl restart spangate"
}

