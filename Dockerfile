FROM python:3.12-slim

COPY . /src
RUN pip install --no-cache-dir '/src[avro,confluent,postgresql,protobuf]' && rm -rf /src && useradd --create-home --uid 10001 volstream
USER volstream
WORKDIR /home/volstream

# Compiles the default models into the user's cache. On another kind of processor, the first start compiles again.
RUN volstream demo --fast | grep -q '^2015-01-15' \
    && python -c "import numpy, volstream.models as m; m.fit_covariance(numpy.random.rand(99, 11) - 0.5)"

EXPOSE 9108
ENTRYPOINT ["volstream"]
CMD ["demo"]
