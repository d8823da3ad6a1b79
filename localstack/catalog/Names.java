import java.util.regex.Pattern;
import org.apache.iceberg.MetadataTableType;

/** The names that Polaris does not take. */
final class Names {
  private static final Pattern REFUSED =
      Pattern.compile("[\\p{Cc}/\\\\:*?\"<>|#+`]|^\\p{javaWhitespace}|\\p{javaWhitespace}$|^\\.{0,2}$");

  private Names() {}

  static void check(String... names) {
    for (String name : names) {
      if (REFUSED.matcher(name).find()) throw new IllegalArgumentException("Entity name is not allowed: " + name);
    }
  }

  /** Polaris has no rule against a metadata table's name: looking for such a table fails inside it, with a 500. */
  static void checkNewTable(String name) {
    check(name);
    if (MetadataTableType.from(name) != null) throw new IllegalStateException("Cannot resolve the path of " + name);
  }
}
