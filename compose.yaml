# The example shop with PostgreSQL and Redis. Only the shop is reachable from outside.
services:
  shop:
    build: .
    ports: ["3000:3000"]
    environment:
      DATABASE_URL: postgres://shop@postgres/shop
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
      REDIS_URL: redis://redis
      SESSION_SECRET: ${SESSION_SECRET:?Set SESSION_SECRET to 32 or more random characters}
      STAFF_PASSWORD: ${STAFF_PASSWORD:-}
    # Longer than closeTimeout, so that requests in progress can finish.
    stop_grace_period: 15s
    restart: unless-stopped
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: shop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "shop"]
      interval: 2s
      retries: 30

  redis:
    image: redis:7
    command: ["redis-server", "--appendonly", "yes"]
    volumes: ["redis:/data"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30

volumes:
  postgres:
  redis:
