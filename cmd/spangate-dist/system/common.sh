#!/bin/sh
set -e

has() { command -v "$1" >/dev/null 2>&1; }
systemd_runs() { [ -d /run/systemd/system ]; }
reload_units() { if systemd_runs; then systemctl daemon-reload || true; fi; }

