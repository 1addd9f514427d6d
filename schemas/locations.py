"""Telling the URLs of object stores from paths, and keeping keys out of them."""

import re

from fuzzyrules.schemas.errors import SettingsError

# One slash is what pathlib leaves of a URL.
_SCHEME = re.compile(r"(s3a?|gs|gcs|abfss?|az):/+", re.IGNORECASE)
_URL = re.compile(r"(\w+):/+([^/]*)(.*)", re.DOTALL)
# A secret key may hold slashes. A bucket's name holds no colon, unless it has a port.
_LOGIN = re.compile(r"^[^/@:]*:.*@", re.DOTALL)
_PARAMETERS = re.compile(r"\?[\w.-]+=.*", re.DOTALL)


def is_object_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def without_keys(text: str) -> str:
    """Remove a login and parameters from an object store's URL. Other text is unchanged.

    >>> without_keys("s3://AKIA:se/cr@t@shop/day-?.csv?X-Amz-Signature=5d41")
    's3://shop/day-?.csv'
    """
    if not (scheme := _SCHEME.match(text)):
        return text
    return scheme[0] + _PARAMETERS.sub("", _LOGIN.sub("", text[scheme.end() :]))


def object_url(text: str) -> str:
    """Spell an object store's URL in one way. Refuse one with keys, or with no bucket.

    >>> object_url("S3://shop/days/")
    's3://shop/days'
    """
    if (shown := without_keys(text)) != text:
        raise SettingsError(
            f"The URL of {shown} holds keys or parameters; leave them out, and set the provider's "
            "variables, such as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
        )
    scheme, bucket, key = _URL.findall(text)[0]
    if not re.fullmatch(r"[\w.@-]+", bucket):
        raise SettingsError(
            f"{text} names no bucket; write {scheme}://BUCKET/PREFIX. A server's address goes into "
            "the provider's variable, such as AWS_ENDPOINT_URL."
        )
    return f"{scheme.lower()}://{bucket}{key.rstrip('/')}"
