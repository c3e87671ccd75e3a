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
# A named volume at /run/basil takes this owner, so that the mock can make its socket.
RUN install -d -o 48201 -g 48201 /run/basil
# Keeps the young generation small. It is no cap on the heap.
ENV NODE_OPTIONS=--max-semi-space-size=16
# Basil knows a caller by its ids on the host, so these must be ones that nobody there has.
USER 48201:48201
ENTRYPOINT ["node", "/app/basil-jwks-bridge.mjs"]
CMD ["--help"]
