# dask's settings for a scheduler that admits only holders of a certificate.
# Put this in ~/.config/dask/ on every machine, then:
#   dask scheduler --protocol tls --dashboard-address 127.0.0.1:8787
#   dask worker tls://HOST:8786 --nworkers 16 --nthreads 1
#   glopsi run --scheduler tls://HOST:8786
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /path/to/certificate.pem
      scheduler: &identity
        cert: /path/to/certificate.pem
        key: /path/to/certificate.key
      worker: *identity
      client: *identity
