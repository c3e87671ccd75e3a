FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
WORKDIR /app
COPY package.json ./
COPY proto proto
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# A named volume mounted here takes this owner, so that the mock can make its socket.
RUN install -d -o node -g node /run/basil
# The user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["--help"]
