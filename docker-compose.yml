services:
  evotell:
    build: .
    restart: unless-stopped
    environment:
      EVOTELL_DATABASE: postgresql://evotell@postgres/evotell
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD, for instance in a file named .env}
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: evotell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD, for instance in a file named .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=evotell]
      interval: 2s
      retries: 30

volumes:
  postgres:
