"""Spark behind a loopback port, so that all test files share one start. Arguments: port, directory, jars, JVM flags."""

import functools
import socketserver
import sys

from pyspark.sql import SparkSession

from protocol import answer, setting

port, directory, jars, jvm_flags = sys.argv[1:]

REST_CATALOG = {
    "type": "rest",
    "uri": setting("POLARIS_URI"),
    "oauth2-server-uri": setting("POLARIS_URI") + "/v1/oauth/tokens",
    "warehouse": setting("POLARIS_WAREHOUSE"),
    "credential": setting("POLARIS_ADMIN_CREDENTIAL"),
    "scope": setting("POLARIS_SCOPE"),
    "token-exchange-enabled": "false",
    "rest-metrics-reporting-enabled": "false",
    "io-impl": "org.apache.iceberg.aws.s3.S3FileIO",
    "s3.endpoint": setting("S3_ENDPOINT"),
    "s3.access-key-id": setting("S3_ACCESS_KEY"),
    "s3.secret-access-key": setting("S3_SECRET_KEY"),
    "s3.path-style-access": "true",
    "client.region": setting("CLIENT_REGION"),
}

spark = SparkSession.builder.config(
    map={
        "spark.master": "local[2]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "1536m",
        "spark.driver.extraClassPath": jars,
        "spark.driver.extraJavaOptions": jvm_flags,
        "spark.local.dir": directory,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": "1",
    }
).getOrCreate()


@functools.lru_cache(maxsize=32)
def session_for(warehouse):
    name, options = ("local", {"type": "hadoop", "warehouse": warehouse}) if warehouse else ("lakehouse", REST_CATALOG)
    session = spark.newSession()
    session.conf.set(f"spark.sql.catalog.{name}", "org.apache.iceberg.spark.SparkCatalog")
    # A cached table would hide what another writer has committed since.
    for key, value in {**options, "cache-enabled": "false"}.items():
        session.conf.set(f"spark.sql.catalog.{name}.{key}", value)
    session.conf.set("spark.sql.defaultCatalog", name)
    return session


def handle(sql, warehouse=None):
    try:
        return run(sql, warehouse)
    except Exception as error:
        if "NotAuthorizedException" not in str(error):
            raise
        # A catalog that was restarted knows no earlier token, and only a new session asks for another.
        session_for.cache_clear()
        return run(sql, warehouse)


def run(sql, warehouse):
    session = session_for(warehouse)
    # Each connection has its own thread, and Iceberg's procedures look their session up by thread.
    session._jvm.SparkSession.setActiveSession(session._jsparkSession)
    frame = session.sql(sql)
    return frame.toArrow() if frame.columns else []


class Connection(socketserver.StreamRequestHandler):
    def handle(self):
        if line := self.rfile.readline():
            self.wfile.write(answer(handle, line).encode())


socketserver.ThreadingTCPServer.allow_reuse_address = True
socketserver.ThreadingTCPServer(("127.0.0.1", int(port)), Connection).serve_forever()
