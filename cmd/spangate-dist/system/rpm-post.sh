set_up
if [ "$1" -gt 1 ]; then
	upgrade_in_service
elif has systemctl; then
	systemctl --no-reload preset spangate.service || true
fi
