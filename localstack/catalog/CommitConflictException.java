/** Polaris's answer to a commit that lost a race in its database. Unlike Iceberg's own, the server does not retry it. */
final class CommitConflictException extends RuntimeException {
  CommitConflictException(String message) {
    super(message);
  }
}
