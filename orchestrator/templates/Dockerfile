# Any image with Python 3.11 or later and GNU coreutils will do as the base.
ARG BASE=python:3.12-slim

# The dependencies get a layer of their own, which only a change to their list rebuilds.
FROM ${BASE} AS requirements
COPY pyproject.toml /
RUN python3 -c 'import tomllib; print(*tomllib.load(open("/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > /requirements.txt

FROM ${BASE}
ENV PATH=/opt/saddlemesh/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /tmp
ENTRYPOINT ["saddlemesh"]
COPY --from=requirements /requirements.txt /source/
COPY constraints.txt /source/
# The libraries' own tests are never run here. Some releases of NumPy import theirs, so those stay.
RUN python3 -m venv /opt/saddlemesh \
 && pip install --quiet --no-cache-dir --only-binary :all: -r /source/requirements.txt -c /source/constraints.txt \
 && cd /opt/saddlemesh/lib/python*/site-packages \
 && find matplotlib networkx scipy -type d -name tests -prune -exec rm -r {} +
COPY . /source/
RUN pip install --quiet --no-cache-dir --no-deps /source && rm -rf /source
USER 10001:10001
