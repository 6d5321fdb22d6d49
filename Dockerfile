FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY client client
COPY service service
COPY migrations migrations
RUN python -m venv /opt/evotell \
    && /opt/evotell/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.13-slim
COPY --from=build /opt/evotell /opt/evotell
RUN useradd --uid 10001 --home-dir /data --create-home evotell
ENV PATH=/opt/evotell/bin:$PATH
USER evotell
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["evotell"]
CMD ["serve", "--host", "0.0.0.0"]
