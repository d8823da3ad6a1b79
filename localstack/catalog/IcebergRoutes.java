import com.fasterxml.jackson.databind.JsonNode;
import java.nio.file.Path;
import java.util.*;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.iceberg.UpdateRequirement;
import org.apache.iceberg.catalog.Namespace;
import org.apache.iceberg.catalog.TableIdentifier;
import org.apache.iceberg.exceptions.BadRequestException;
import org.apache.iceberg.exceptions.ForbiddenException;
import org.apache.iceberg.rest.CatalogHandlers;
import org.apache.iceberg.rest.RESTCatalogProperties.SnapshotMode;
import org.apache.iceberg.rest.credentials.ImmutableCredential;
import org.apache.iceberg.rest.requests.*;
import org.apache.iceberg.rest.responses.ConfigResponse;
import org.apache.iceberg.rest.responses.LoadTableResponse;

/** The Iceberg REST routes for namespaces, tables and views. Each checks a privilege and calls CatalogHandlers. */
final class IcebergRoutes {
  private static final String NAMESPACE_SEPARATOR = "\u001f";

  private final Path directory;
  private final Access access;
  private final Map<String, StrictCatalog> catalogs = new ConcurrentHashMap<>();
  private final Map<String, Vending> vendings = new ConcurrentHashMap<>();

  IcebergRoutes(Path directory, Access access) {
    this.directory = directory;
    this.access = access;
  }

  Reply route(Access.Caller caller, Request request) {
    if (request.is("GET", "config")) {
      String name = request.query().get("warehouse");
      if (name == null) throw new BadRequestException("Please specify a warehouse");
      var config = ConfigResponse.builder().withDefault("default-base-location", baseLocation(name));
      return Reply.ok(config.withOverride("prefix", name).build());
    }
    if (!request.isUnder("*")) throw request.unknownRoute();
    String name = request.path().get(0);
    return new Call(caller, name, catalogs.computeIfAbsent(name, this::open), request.below(1)).route();
  }

  private StrictCatalog open(String name) {
    Map<String, String> properties = new HashMap<>(storageConfig(name));
    properties.put("uri", "jdbc:sqlite:" + directory.resolve("tables.db") + "?journal_mode=WAL&synchronous=NORMAL");
    // SQLite has one writer at a time.
    properties.put("clients", "1");
    properties.put("jdbc.schema-version", "V1");
    properties.put("warehouse", baseLocation(name));
    properties.put("io-impl", "org.apache.iceberg.aws.s3.S3FileIO");
    var catalog = new StrictCatalog(baseLocation(name));
    catalog.initialize(name, properties);
    return catalog;
  }

  private String baseLocation(String name) {
    return access.catalog(name).requiredAt("/properties/default-base-location").asText();
  }

  private Map<String, String> storageConfig(String name) {
    JsonNode storage = access.catalog(name).required("storageConfigInfo");
    return Map.of(
        "s3.endpoint", storage.required("endpoint").asText(),
        "s3.path-style-access", storage.required("pathStyleAccess").asText(),
        "client.region", storage.required("region").asText());
  }

  private static Namespace parseNamespace(String joined) {
    return joined.isEmpty() ? Namespace.empty() : Namespace.of(joined.split(NAMESPACE_SEPARATOR));
  }

  private final class Call {
    private final Access.Caller caller;
    private final String name;
    private final StrictCatalog catalog;
    private final Request request;

    Call(Access.Caller caller, String name, StrictCatalog catalog, Request request) {
      this.caller = caller;
      this.name = name;
      this.catalog = catalog;
      this.request = request;
    }

    Reply route() {
      if (allows("GET", "namespaces", "NAMESPACE_LIST")) {
        Namespace parent = parseNamespace(request.query().getOrDefault("parent", ""));
        return Reply.ok(CatalogHandlers.listNamespaces(catalog, parent));
      }
      if (allows("POST", "namespaces", "NAMESPACE_CREATE")) return createNamespace();
      if (allows("HEAD", "namespaces/*", "NAMESPACE_LIST")) {
        return Reply.noContentAfter(() -> CatalogHandlers.namespaceExists(catalog, namespace()));
      }
      if (allows("GET", "namespaces/*", "NAMESPACE_READ_PROPERTIES")) {
        return Reply.ok(CatalogHandlers.loadNamespace(catalog, namespace()));
      }
      if (allows("DELETE", "namespaces/*", "NAMESPACE_DROP")) {
        return Reply.noContentAfter(() -> CatalogHandlers.dropNamespace(catalog, namespace()));
      }
      if (allows("POST", "namespaces/*/properties", "NAMESPACE_WRITE_PROPERTIES")) {
        var update = request.as(UpdateNamespacePropertiesRequest.class);
        return Reply.ok(CatalogHandlers.updateNamespaceProperties(catalog, namespace(), update));
      }
      if (allows("GET", "namespaces/*/tables", "TABLE_LIST")) {
        return Reply.ok(CatalogHandlers.listTables(catalog, namespace()));
      }
      if (allows("POST", "namespaces/*/tables", "TABLE_CREATE")) return createTable();
      if (allows("POST", "namespaces/*/register", "TABLE_CREATE")) {
        var register = request.as(RegisterTableRequest.class);
        Names.checkNewTable(register.name());
        catalog.checkAllowed(register.metadataLocation());
        if (wantsKeys()) access.require(caller, name, "TABLE_READ_DATA");
        return withStorageConfig(CatalogHandlers.registerTable(catalog, namespace(), register));
      }
      if (allows("HEAD", "namespaces/*/tables/*", "TABLE_LIST")) {
        return Reply.noContentAfter(() -> CatalogHandlers.tableExists(catalog, table()));
      }
      if (request.is("GET", "namespaces/*/tables/*")) return loadTable();
      if (request.is("POST", "namespaces/*/tables/*")) return commit();
      if (allows("DELETE", "namespaces/*/tables/*", "TABLE_DROP")) {
        if (Boolean.parseBoolean(request.query().get("purgeRequested"))) {
          throw new ForbiddenException("Purging on drop is not enabled");
        }
        return Reply.noContentAfter(() -> CatalogHandlers.dropTable(catalog, table()));
      }
      if (allows("POST", "tables/rename", "TABLE_DROP")) {
        access.require(caller, name, "TABLE_CREATE");
        var rename = request.as(RenameTableRequest.class);
        Names.check(rename.destination().name());
        return Reply.noContentAfter(() -> CatalogHandlers.renameTable(catalog, rename));
      }
      if (allows("POST", "namespaces/*/views", "VIEW_CREATE")) {
        var create = request.as(CreateViewRequest.class);
        Names.check(create.name());
        return Reply.ok(CatalogHandlers.createView(catalog, namespace(), create));
      }
      if (request.is("GET", "namespaces/*/views/*")) return loadView();
      if (allows("DELETE", "namespaces/*/views/*", "VIEW_DROP")) {
        return Reply.noContentAfter(() -> CatalogHandlers.dropView(catalog, table()));
      }
      if (request.is("POST", "namespaces/*/tables/*/metrics")) return new Reply(204, null);
      throw request.unknownRoute();
    }

    /** Whether this is the request's route. If it is, a caller without the privilege is refused. */
    private boolean allows(String method, String pattern, String privilege) {
      if (!request.is(method, pattern)) return false;
      access.require(caller, name, privilege);
      return true;
    }

    private Reply createNamespace() {
      var create = request.as(CreateNamespaceRequest.class);
      String[] levels = create.namespace().levels();
      Names.check(levels);
      if (levels.length > 1) {
        CatalogHandlers.namespaceExists(catalog, Namespace.of(Arrays.copyOf(levels, levels.length - 1)));
      }
      return Reply.ok(CatalogHandlers.createNamespace(catalog, create));
    }

    private Reply createTable() {
      var create = request.as(CreateTableRequest.class);
      CatalogHandlers.namespaceExists(catalog, namespace());
      if (wantsKeys()) access.require(caller, name, "TABLE_WRITE_DATA");
      Names.checkNewTable(create.name());
      if (create.location() != null) catalog.checkAllowed(create.location());
      return withStorageConfig(
          create.stageCreate()
              ? CatalogHandlers.stageTableCreate(catalog, namespace(), create)
              : CatalogHandlers.createTable(catalog, namespace(), create));
    }

    private Reply loadTable() {
      var snapshots = SnapshotMode.valueOf(request.query().getOrDefault("snapshots", "all").toUpperCase(Locale.ROOT));
      var loaded = CatalogHandlers.loadTable(catalog, table(), snapshots);
      access.require(caller, name, wantsKeys() ? "TABLE_READ_DATA" : "TABLE_READ_PROPERTIES");
      return withStorageConfig(loaded);
    }

    /** As for a table, Polaris says that there is none before it asks for a privilege. */
    private Reply loadView() {
      var loaded = CatalogHandlers.loadView(catalog, table());
      if (access.holds(caller, name, "VIEW_READ_PROPERTIES")) return Reply.ok(loaded);
      throw new ForbiddenException("Principal '%s' is not authorized for op LOAD_VIEW", caller.name());
    }

    private Reply commit() {
      var commit = request.as(UpdateTableRequest.class);
      if (commit.requirements().stream().anyMatch(UpdateRequirement.AssertTableDoesNotExist.class::isInstance)) {
        access.require(caller, name, "TABLE_CREATE");
      } else {
        if (commit.updates().isEmpty()) access.require(caller, name, "TABLE_WRITE_PROPERTIES");
        for (JsonNode update : request.json().path("updates")) {
          access.require(caller, name, Privileges.forUpdate(update.get("action").asText()));
        }
      }
      return Reply.ok(CatalogHandlers.updateTable(catalog, table(), commit));
    }

    private boolean wantsKeys() {
      String delegation = request.header("X-Iceberg-Access-Delegation");
      return delegation != null && delegation.contains("vended-credentials");
    }

    private Reply withStorageConfig(LoadTableResponse loaded) {
      var table = loaded.tableMetadata();
      var response = LoadTableResponse.builder().withTableMetadata(table).addAllConfig(storageConfig(name));
      if (wantsKeys()) {
        Map<String, String> keys =
            vending().keysFor(StrictCatalog.foldersOf(table), access.holds(caller, name, "TABLE_WRITE_DATA"));
        response.addAllConfig(keys).addCredential(ImmutableCredential.builder().prefix(table.location()).config(keys).build());
      }
      return Reply.ok(response.build());
    }

    private Vending vending() {
      JsonNode storage = access.catalog(name).required("storageConfigInfo");
      if (storage.path("stsUnavailable").asBoolean()) {
        throw new IllegalArgumentException("Credential vending was requested, but no credentials are available");
      }
      return vendings.computeIfAbsent(name, unused -> new Vending(storage));
    }

    private Namespace namespace() {
      return parseNamespace(request.path().get(1));
    }

    private TableIdentifier table() {
      return TableIdentifier.of(namespace(), request.path().get(3));
    }
  }
}
