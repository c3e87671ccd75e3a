FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY LICENSE ./
COPY proto proto
COPY src src
RUN npm run bundle

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/dist/basil-jwks-bridge.mjs ./
# For a proxy's image or pod to copy.
COPY config/guards /usr/share/basil-jwks-bridge/guards
# The link is the command's path in the package, which health checks may name.
# A named volume at /run/basil takes this owner, so that the mock can make its socket.
RUN mkdir -p dist/cli && ln -s ../../basil-jwks-bridge.mjs dist/cli/main.js \
  && install -d -o node -g node /run/basil
# Keeps the young generation small. It is no cap on the heap.
ENV NODE_OPTIONS=--max-semi-space-size=16
# The user "node", by number so that Kubernetes can tell that it is not root. Beside a real Basil,
# choose a uid that nobody on the host has.
USER 1000:1000
ENTRYPOINT ["node", "/app/basil-jwks-bridge.mjs"]
CMD ["--help"]
