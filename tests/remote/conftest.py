from tests.remote.s3 import bucket, s3_server  # noqa: F401
