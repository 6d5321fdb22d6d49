# Put POSTGRES_PASSWORD=… in a file named .env, then:
#
#   docker compose run --rm evotell token create me --role admin
#   docker compose up --detach --scale evotell=2
#
# The servers refuse to start until there is a token, and only this machine can reach the proxy.
services:
  proxy:
    image: caddy:2
    restart: unless-stopped
    command: caddy reverse-proxy --from :8000 --to evotell:8000
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      - evotell

  evotell:
    build: .
    restart: unless-stopped
    environment:
      EVOTELL_DATABASE: postgresql://evotell@postgres/evotell
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in a file named .env}
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: evotell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in a file named .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=evotell]
      interval: 2s
      retries: 30

volumes:
  postgres:
