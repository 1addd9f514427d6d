from tests.sources.objects.s3 import bucket, mark_folder, s3_server  # noqa: F401
