import functools

import pyarrow as pa
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.table import StaticTable

from protocol import serve_standard_streams, setting

STORAGE = {
    "s3.endpoint": setting("S3_ENDPOINT"),
    "s3.access-key-id": setting("S3_ACCESS_KEY"),
    "s3.secret-access-key": setting("S3_SECRET_KEY"),
    "s3.region": setting("CLIENT_REGION"),
}


@functools.cache
def connect(credential):
    return RestCatalog(
        "lakehouse",
        uri=setting("POLARIS_URI"),
        warehouse=setting("POLARIS_WAREHOUSE"),
        credential=credential,
        scope=setting("POLARIS_SCOPE"),
        **STORAGE,
        **{
            "oauth2-server-uri": setting("POLARIS_URI") + "/v1/oauth/tokens",
            # PyIceberg asks for vended credentials unless told otherwise, and the writer may not have them.
            "header.X-Iceberg-Access-Delegation": "",
        },
    )


def load(catalog, table):
    return StaticTable.from_metadata(table, STORAGE) if "/" in table else catalog.load_table(table)


def handle(code, args, credential):
    catalog = connect(credential)
    scope = {"catalog": catalog, "load": functools.partial(load, catalog), "pa": pa, "args": args}
    exec(code, scope)
    return scope.get("result")


serve_standard_streams(handle)
