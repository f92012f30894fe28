FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY hatch_build.py package.json package-lock.json .npmrc ./
COPY app app
COPY engine engine
COPY hw hw
COPY migrations migrations
COPY sdk sdk
RUN python -m venv /opt/bellbeacon \
    && /opt/bellbeacon/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN groupadd --gid 10001 bellbeacon \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/bellbeacon bellbeacon \
    && install -d -m 700 -o bellbeacon -g bellbeacon /var/lib/bellbeacon \
    && install -d -o bellbeacon -g bellbeacon /var/lib/bellbeacon-mirror
COPY --from=build /opt/bellbeacon /opt/bellbeacon
ENV PATH=/opt/bellbeacon/bin:$PATH
ENV BELLBEACON_DATA_DIR=/var/lib/bellbeacon
ENV BELLBEACON_HOST=0.0.0.0
ENV BELLBEACON_LOG_FORMAT=json
# Numba needs somewhere to keep compiled code, and this user cannot write beside the package.
ENV NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
WORKDIR /var/lib/bellbeacon
# The signing key must outlive the container.
VOLUME /var/lib/bellbeacon
EXPOSE 8000
ENTRYPOINT ["bellbeacon"]
CMD ["serve"]
