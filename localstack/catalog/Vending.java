import com.fasterxml.jackson.databind.JsonNode;
import java.net.URI;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.sts.StsClient;

/** Gets keys that reach one table's folders and nothing else from the store's own STS, as Polaris does. */
final class Vending {
  private static final int KEY_LIFE_SECONDS = 3600;

  private final String roleArn;
  private final StsClient sts;

  Vending(JsonNode storage) {
    roleArn = storage.path("roleArn").asText(null);
    sts =
        StsClient.builder()
            .endpointOverride(URI.create(storage.required("endpoint").asText()))
            .region(Region.of(storage.required("region").asText()))
            .build();
  }

  Map<String, String> keysFor(Set<String> folders, boolean mayWrite) {
    String policy = policyFor(folders, mayWrite);
    var keys =
        sts.assumeRole(
                role -> role.roleArn(roleArn).roleSessionName("polaris").durationSeconds(KEY_LIFE_SECONDS).policy(policy))
            .credentials();
    return Map.of(
        "s3.access-key-id", keys.accessKeyId(),
        "s3.secret-access-key", keys.secretAccessKey(),
        "s3.session-token", keys.sessionToken(),
        "s3.session-token-expires-at-ms", String.valueOf(keys.expiration().toEpochMilli()));
  }

  private static String policyFor(Set<String> folders, boolean mayWrite) {
    var actions = mayWrite ? List.of("s3:GetObject", "s3:PutObject", "s3:DeleteObject") : List.of("s3:GetObject");
    List<Object> statements = new ArrayList<>();
    for (String folder : folders) {
      String[] bucketAndPrefix = folder.substring(folder.indexOf("://") + 3).split("/", 2);
      String bucket = "arn:aws:s3:::" + bucketAndPrefix[0];
      String keys = bucketAndPrefix[1] + "*";
      statements.add(Map.of("Effect", "Allow", "Action", actions, "Resource", List.of(bucket + "/" + keys)));
      statements.add(
          Map.of(
              "Effect", "Allow",
              "Action", List.of("s3:ListBucket"),
              "Resource", List.of(bucket),
              "Condition", Map.of("StringLike", Map.of("s3:prefix", keys))));
    }
    return Json.MAPPER.valueToTree(Map.of("Version", "2012-10-17", "Statement", statements)).toString();
  }
}
