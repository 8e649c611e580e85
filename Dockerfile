FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY indexcalc indexcalc
COPY brokers brokers
COPY consumers consumers
COPY publishers publishers
COPY daemon daemon
COPY indexd indexd
RUN python -m venv /opt/indexd \
    && /opt/indexd/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /var/lib/indexd --shell /usr/sbin/nologin indexd \
    && install -d -o indexd -g indexd /var/lib/indexd
COPY --from=build /opt/indexd /opt/indexd
ENV PATH=/opt/indexd/bin:$PATH \
    INDEXD_HTTP=0.0.0.0:8650 \
    INDEXD_DATA_DIR=/var/lib/indexd
USER 10001:10001
WORKDIR /var/lib/indexd
EXPOSE 8650
HEALTHCHECK --interval=15s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['INDEXD_HTTP'].rpartition(':')[2])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["indexd"]
CMD ["run"]
