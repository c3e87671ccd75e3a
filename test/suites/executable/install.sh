#!/usr/bin/env bash
# Installs what watches and loads the executable. Needs Debian.
source "$(dirname "$0")/../../support/install.sh"

apt_install strace wrk
