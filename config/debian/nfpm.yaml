# The Debian package. `npm run deb` sets the variables and writes the files in dist/build.
name: basil-jwks-bridge
version: ${VERSION}
arch: ${ARCH}
description: ${DESCRIPTION}
maintainer: The basil-jwks-bridge project
section: net
priority: optional
license: Apache-2.0
depends: [libc6 (>= 2.17), passwd]
contents:
  - src: dist/build/basil-jwks-bridge
    dst: /usr/bin/basil-jwks-bridge
    file_info: { mode: 0755 }
  - src: config/basil-jwks-bridge.service
    dst: /usr/lib/systemd/system/basil-jwks-bridge.service
    file_info: { mode: 0644 }
  - src: dist/build/bridge.toml
    dst: /etc/basil-jwks-bridge/bridge.toml
    type: config|noreplace
    file_info: { mode: 0644 }
  - src: dist/build/copyright
    dst: /usr/share/doc/basil-jwks-bridge/copyright
    file_info: { mode: 0644 }
scripts:
  postinstall: config/debian/postinst
  preremove: config/debian/prerm
  postremove: config/debian/postrm
