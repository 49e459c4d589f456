# The example shop. Build from the repository's root: docker build -t shop .
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
COPY scripts scripts
COPY src src
COPY example-app example-app
RUN node scripts/setup.js example-app
RUN npm prune --omit=dev --ignore-scripts && mkdir data

FROM node:24-slim
WORKDIR /app
ENV NODE_ENV=production HOST=0.0.0.0 PORT=3000 DATA_DIR=data/shop
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/example-app example-app
COPY --from=build --chown=node:node /app/data data
USER node
VOLUME /app/data
EXPOSE 3000
HEALTHCHECK --start-period=60s --timeout=5s CMD ["node", "example-app/dist/health-check.js"]
CMD ["node", "example-app/dist/main.js"]
