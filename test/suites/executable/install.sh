#!/usr/bin/env bash
# Installs what watches the executable from outside. Needs Debian.
source "$(dirname "$0")/../../support/install.sh"

apt_install strace
