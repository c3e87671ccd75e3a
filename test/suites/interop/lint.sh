#!/usr/bin/env bash
# Each verifier under its language's usual linter. Run install.sh first.
set -euo pipefail
cd "$(dirname "$0")/../../../config/verifiers"
ruff=../../.cache/venv/bin/ruff

for module in go-oidc golang-jwt ../../test/suites/live/{spiffe,http}-client; do
  (cd $module && go vet ./... && diff <(gofmt -d .) /dev/null)
done
$ruff check --quiet pyjwt ../../test/suites/interop/frameworks
$ruff format --quiet --check pyjwt ../../test/suites/interop/frameworks
(cd rust-jsonwebtoken && cargo fmt --check && cargo clippy --quiet --locked -- -D warnings)
for project in nimbus spring; do
  (cd $project && mvn --quiet --batch-mode checkstyle:check)
done
