FROM node:22-slim AS build
WORKDIR /src
COPY . .
RUN npm ci && npm pack --pack-destination /tmp

FROM node:22-slim
COPY --from=build /tmp/bloomery-*.tgz /tmp/
RUN npm install --global /tmp/bloomery-*.tgz && rm /tmp/bloomery-*.tgz && install -d -o node -g node /data
USER node
WORKDIR /data
VOLUME /data
# Protected mode stays on: give the container a password, or turn that off on a trusted network.
ENV BLOOMERY_BIND=0.0.0.0
EXPOSE 6379
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
  CMD ["node", "/usr/local/lib/node_modules/bloomery/dist/health.js"]
ENTRYPOINT ["bloomery"]
