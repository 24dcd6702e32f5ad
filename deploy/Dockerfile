FROM python:3.11.11-slim-bookworm

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY shared shared
COPY workers workers
RUN python -m venv /opt/sapwood \
    && /opt/sapwood/bin/pip install --no-cache-dir --constraint constraints.txt ".[console,registry,notify,msk]"

ENV PATH=/opt/sapwood/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
WORKDIR /tmp
USER 10001:10001
# The cache fits this build's CPU model. On another, a worker compiles once when it starts.
RUN sapwood compile
ENTRYPOINT ["sapwood"]
CMD ["--help"]
