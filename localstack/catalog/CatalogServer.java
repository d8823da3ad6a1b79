import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.Map;
import java.util.concurrent.Executors;
import org.apache.iceberg.RetryableValidationException;
import org.apache.iceberg.exceptions.*;
import software.amazon.awssdk.services.s3.model.NoSuchKeyException;

/**
 * A stand-in for Apache Polaris, for tests. It has Polaris's paths, OAuth route and privilege names, while Iceberg's
 * own CatalogHandlers and JdbcCatalog validate and apply every request.
 *
 * <p>Arguments: port, data directory, root credential as id:secret.
 */
public final class CatalogServer {
  private static final int THREADS = 16;

  private static final Map<Class<?>, Integer> STATUS_BY_ERROR =
      Map.ofEntries(
          Map.entry(IllegalArgumentException.class, 400),
          Map.entry(ValidationException.class, 400),
          Map.entry(BadRequestException.class, 400),
          Map.entry(CommitStateUnknownException.class, 400),
          Map.entry(NotAuthorizedException.class, 401),
          Map.entry(ForbiddenException.class, 403),
          Map.entry(NotFoundException.class, 404),
          Map.entry(NoSuchNamespaceException.class, 404),
          Map.entry(NoSuchTableException.class, 404),
          Map.entry(NoSuchViewException.class, 404),
          Map.entry(UnsupportedOperationException.class, 406),
          Map.entry(AlreadyExistsException.class, 409),
          Map.entry(CommitFailedException.class, 409),
          Map.entry(CommitConflictException.class, 409),
          Map.entry(NamespaceNotEmptyException.class, 409),
          Map.entry(UnprocessableEntityException.class, 422));

  private final Access access;
  private final IcebergRoutes iceberg;

  private CatalogServer(Path directory, String rootCredential) throws IOException {
    access = new Access(directory.resolve("access.json"), rootCredential);
    iceberg = new IcebergRoutes(directory, access);
  }

  public static void main(String[] args) throws IOException {
    System.setProperty("sun.net.httpserver.nodelay", "true");
    var catalog = new CatalogServer(Path.of(args[1]), args[2]);
    var server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])), 0);
    server.createContext("/", catalog::handle);
    server.setExecutor(Executors.newFixedThreadPool(THREADS));
    server.start();
  }

  private void handle(HttpExchange exchange) throws IOException {
    Reply reply;
    try {
      reply = route(Request.read(exchange));
    } catch (RuntimeException error) {
      reply = describe(error);
    }
    System.out.println(exchange.getRequestMethod() + " " + exchange.getRequestURI() + " " + reply.status());
    try (exchange) {
      if (reply.body() == null || exchange.getRequestMethod().equals("HEAD")) {
        exchange.sendResponseHeaders(reply.status(), -1);
        return;
      }
      byte[] body = Json.MAPPER.writeValueAsBytes(reply.body());
      exchange.getResponseHeaders().set("Content-Type", "application/json");
      exchange.sendResponseHeaders(reply.status(), body.length);
      exchange.getResponseBody().write(body);
    }
  }

  private Reply route(Request request) throws IOException {
    if (request.is("POST", "api/catalog/v1/oauth/tokens")) return access.issueToken(request);
    Access.Caller caller = access.authenticate(request.header("Authorization"));
    if (request.isUnder("api/management/v1")) return access.manage(caller, request.below(3));
    if (request.isUnder("api/catalog/v1")) return iceberg.route(caller, request.below(3));
    throw request.unknownRoute();
  }

  private static int statusOf(RuntimeException error) {
    // Polaris 1.7.0 answers 400 for a stale sequence number, and for a metadata file that is gone.
    for (Throwable cause = error; cause != null; cause = cause.getCause()) {
      if (cause instanceof RetryableValidationException || cause instanceof NoSuchKeyException) return 400;
    }
    Class<?> type = error.getClass();
    while (type != null && !STATUS_BY_ERROR.containsKey(type)) type = type.getSuperclass();
    return type == null ? 500 : STATUS_BY_ERROR.get(type);
  }

  private static Reply describe(RuntimeException error) {
    int status = statusOf(error);
    if (status == 500) error.printStackTrace();
    String message = String.valueOf(error.getMessage());
    return new Reply(
        status, Map.of("error", Map.of("message", message, "type", error.getClass().getSimpleName(), "code", status)));
  }
}
