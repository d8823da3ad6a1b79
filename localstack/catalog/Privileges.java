import java.util.Locale;
import java.util.Set;

/** Which of Polaris's privileges on namespaces, tables and views include which. */
final class Privileges {
  private static final Set<String> DATA = Set.of("TABLE_READ_DATA", "TABLE_WRITE_DATA");
  private static final Set<String> SNAPSHOT_UPDATES = Set.of("TABLE_ADD_SNAPSHOT", "TABLE_SET_SNAPSHOT_REF");
  private static final Set<String> STRUCTURE_UPDATES =
      Set.of(
          "TABLE_ASSIGN_UUID",
          "TABLE_UPGRADE_FORMAT_VERSION",
          "TABLE_ADD_SCHEMA",
          "TABLE_SET_CURRENT_SCHEMA",
          "TABLE_ADD_PARTITION_SPEC",
          "TABLE_REMOVE_PARTITION_SPECS",
          "TABLE_ADD_SORT_ORDER",
          "TABLE_SET_DEFAULT_SORT_ORDER",
          "TABLE_REMOVE_SNAPSHOTS",
          "TABLE_REMOVE_SNAPSHOT_REF",
          "TABLE_SET_LOCATION",
          "TABLE_SET_PROPERTIES",
          "TABLE_REMOVE_PROPERTIES",
          "TABLE_SET_STATISTICS",
          "TABLE_REMOVE_STATISTICS");

  private Privileges() {}

  /** Most kinds of update have a privilege named after them. The rest need the one for any update. */
  static String forUpdate(String action) {
    String named = "TABLE_" + action.replace('-', '_').toUpperCase(Locale.ROOT);
    if (action.equals("add-spec")) return "TABLE_ADD_PARTITION_SPEC";
    return isUpdate(named) ? named : "TABLE_WRITE_PROPERTIES";
  }

  static boolean includes(String granted, String needed) {
    if (granted.equals(needed) || granted.equals("CATALOG_MANAGE_CONTENT")) return true;
    if (granted.equals("CATALOG_MANAGE_METADATA")) return !DATA.contains(needed);
    String entity = granted.substring(0, granted.indexOf('_') + 1);
    if (!needed.startsWith(entity)) return false;
    return switch (granted.substring(entity.length())) {
      case "FULL_METADATA" -> !DATA.contains(needed);
      case "WRITE_DATA" -> includes("TABLE_READ_DATA", needed) || includes("TABLE_WRITE_PROPERTIES", needed);
      case "WRITE_PROPERTIES" -> isUpdate(needed) || includes(entity + "READ_PROPERTIES", needed);
      case "READ_DATA" -> includes("TABLE_READ_PROPERTIES", needed);
      case "MANAGE_STRUCTURE" -> STRUCTURE_UPDATES.contains(needed);
      case "READ_PROPERTIES", "CREATE" -> needed.equals(entity + "LIST");
      default -> false;
    };
  }

  private static boolean isUpdate(String privilege) {
    return SNAPSHOT_UPDATES.contains(privilege) || STRUCTURE_UPDATES.contains(privilege);
  }
}
