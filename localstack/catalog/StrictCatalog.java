import java.util.*;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.iceberg.TableMetadata;
import org.apache.iceberg.TableOperations;
import org.apache.iceberg.catalog.Namespace;
import org.apache.iceberg.catalog.TableIdentifier;
import org.apache.iceberg.exceptions.CommitFailedException;
import org.apache.iceberg.exceptions.ForbiddenException;
import org.apache.iceberg.exceptions.NotFoundException;
import org.apache.iceberg.io.FileIO;
import org.apache.iceberg.io.LocationProvider;
import org.apache.iceberg.jdbc.JdbcCatalog;

/** Iceberg's JdbcCatalog, with Polaris's rules for locations and its answer to a lost race. */
final class StrictCatalog extends JdbcCatalog {
  private final String baseFolder;
  /** Saves reading every sibling's metadata for each new table. */
  private final Map<TableIdentifier, String> knownFolders = new ConcurrentHashMap<>();

  StrictCatalog(String baseLocation) {
    baseFolder = folder(baseLocation);
  }

  /** Each ends in a slash. */
  static Set<String> foldersOf(TableMetadata table) {
    return Stream.of(table.location(), table.property("write.data.path", null), table.property("write.metadata.path", null))
        .filter(Objects::nonNull)
        .map(StrictCatalog::folder)
        .collect(Collectors.toSet());
  }

  void checkAllowed(String location) {
    if (!location.startsWith(baseFolder)) {
      throw new ForbiddenException("Location %s is outside the allowed location %s", location, baseFolder);
    }
  }

  @Override
  public synchronized void createNamespace(Namespace namespace, Map<String, String> properties) {
    checkNoOverlap(TableIdentifier.of(namespace.levels()), defaultFolderOf(namespace));
    super.createNamespace(namespace, properties);
  }

  @Override
  public synchronized void renameTable(TableIdentifier from, TableIdentifier to) {
    super.renameTable(from, to);
    knownFolders.remove(to);
  }

  @Override
  protected TableOperations newTableOps(TableIdentifier table) {
    return new Operations(table, super.newTableOps(table));
  }

  /** Only with the tables and namespaces beside it, which is as far as Polaris looks by default. */
  private void checkNoOverlap(TableIdentifier entity, String folder) {
    Namespace parent = entity.namespace();
    Map<String, String> siblings = new HashMap<>();
    for (Namespace each : listNamespaces(parent)) siblings.put(each.level(each.length() - 1), defaultFolderOf(each));
    for (TableIdentifier each : parent.isEmpty() ? List.<TableIdentifier>of() : listTables(parent)) {
      siblings.put(each.name(), knownFolders.computeIfAbsent(each, this::readFolder));
    }
    siblings.remove(entity.name());
    for (String taken : siblings.values()) {
      if (taken == null || !(taken.startsWith(folder) || folder.startsWith(taken))) continue;
      throw new ForbiddenException(
          "Unable to create entity at location '%s' because it conflicts with existing table or namespace at location '%s'",
          folder, taken);
    }
  }

  private String readFolder(TableIdentifier table) {
    try {
      TableMetadata metadata = super.newTableOps(table).current();
      return metadata == null ? null : folder(metadata.location());
    } catch (NotFoundException metadataFileIsGone) {
      return null;
    }
  }

  private String defaultFolderOf(Namespace namespace) {
    return folder(baseFolder + String.join("/", namespace.levels()));
  }

  private static String folder(String location) {
    return location.endsWith("/") ? location : location + "/";
  }

  private final class Operations implements TableOperations {
    private final TableIdentifier table;
    private final TableOperations inner;

    Operations(TableIdentifier table, TableOperations inner) {
      this.table = table;
      this.inner = inner;
    }

    @Override
    public void commit(TableMetadata base, TableMetadata next) {
      if (base != null && base.location().equals(next.location()) && foldersOf(base).equals(foldersOf(next))) {
        store(base, next);
        return;
      }
      synchronized (StrictCatalog.this) {
        for (String folder : foldersOf(next)) {
          checkAllowed(folder);
          checkNoOverlap(table, folder);
        }
        store(base, next);
        knownFolders.put(table, folder(next.location()));
      }
    }

    private void store(TableMetadata base, TableMetadata next) {
      try {
        inner.commit(base, next);
      } catch (CommitFailedException lostRace) {
        throw base == null ? lostRace : new CommitConflictException(table + " was concurrently modified");
      }
    }

    @Override
    public TableMetadata current() {
      return inner.current();
    }

    @Override
    public TableMetadata refresh() {
      return inner.refresh();
    }

    @Override
    public FileIO io() {
      return inner.io();
    }

    @Override
    public String metadataFileLocation(String fileName) {
      return inner.metadataFileLocation(fileName);
    }

    @Override
    public LocationProvider locationProvider() {
      return inner.locationProvider();
    }

    @Override
    public TableOperations temp(TableMetadata uncommitted) {
      return inner.temp(uncommitted);
    }
  }
}
