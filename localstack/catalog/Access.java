import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Instant;
import java.util.*;
import org.apache.iceberg.exceptions.*;

/** Catalogs, principals, roles, grants and tokens: as much of Polaris's management API as the stack's set-up uses. */
final class Access {
  private static final String ROOT = "root";
  private static final String SCOPE_PREFIX = "PRINCIPAL_ROLE:";
  private static final int TOKEN_LIFE_SECONDS = 3600;

  record Principal(String name, String clientId, String clientSecret, Set<String> roles) {}

  /** Who holds a token, and the principal roles that its scope activates. */
  record Caller(String name, Set<String> roles, long expiresAtSeconds) {}

  /** A catalog role's key is "catalog/role". */
  record State(
      Map<String, JsonNode> catalogs,
      Map<String, Principal> principals,
      Map<String, Set<String>> catalogRolesByPrincipalRole,
      Map<String, Set<String>> privilegesByCatalogRole) {}

  private final Path file;
  private final State state;
  /** Not saved: unless it is given a key to sign with, Polaris too knows no earlier token after a restart. */
  private final Map<String, Caller> callersByToken = new HashMap<>();

  Access(Path file, String rootCredential) throws IOException {
    this.file = file;
    state =
        Files.exists(file)
            ? Json.MAPPER.readValue(file.toFile(), State.class)
            : new State(new HashMap<>(), new HashMap<>(), new HashMap<>(), new HashMap<>());
    String[] root = rootCredential.split(":", 2);
    state.principals.put(ROOT, new Principal(ROOT, root[0], root[1], new HashSet<>()));
  }

  synchronized Reply issueToken(Request request) {
    Map<String, String> form = request.form();
    if (!"client_credentials".equals(form.get("grant_type"))) return refuseToken(400, "unsupported_grant_type");
    String scope = form.getOrDefault("scope", "");
    if (!scope.startsWith(SCOPE_PREFIX)) return refuseToken(400, "invalid_scope");
    String authorization = Objects.requireNonNullElse(request.header("Authorization"), "");
    String credential =
        authorization.startsWith("Basic ")
            ? new String(Base64.getDecoder().decode(authorization.substring("Basic ".length())), UTF_8)
            : form.get("client_id") + ":" + form.get("client_secret");
    Optional<Principal> principal =
        state.principals.values().stream()
            .filter(known -> credential.equals(known.clientId + ":" + known.clientSecret))
            .findAny();
    if (principal.isEmpty()) return refuseToken(401, "unauthorized_client");

    Set<String> roles =
        scope.equals(SCOPE_PREFIX + "ALL")
            ? Set.copyOf(principal.get().roles)
            : Set.copyOf(Arrays.asList(scope.replace(SCOPE_PREFIX, "").split(" ")));
    String token = UUID.randomUUID().toString();
    callersByToken.values().removeIf(Access::hasExpired);
    long expiry = Instant.now().getEpochSecond() + TOKEN_LIFE_SECONDS;
    callersByToken.put(token, new Caller(principal.get().name, roles, expiry));
    return Reply.ok(
        Map.of(
            "access_token", token,
            "token_type", "bearer",
            "issued_token_type", "urn:ietf:params:oauth:token-type:access_token",
            "expires_in", TOKEN_LIFE_SECONDS));
  }

  synchronized Caller authenticate(String authorization) {
    boolean isBearer = authorization != null && authorization.startsWith("Bearer ");
    Caller caller = isBearer ? callersByToken.get(authorization.substring("Bearer ".length())) : null;
    if (caller == null || hasExpired(caller)) throw new NotAuthorizedException("The token is missing or not valid");
    // Polaris issues a token for any role, and refuses it when it is used.
    if (!state.principals.get(caller.name).roles.containsAll(caller.roles)) {
      throw new NotAuthorizedException("The token's scope names a role that the principal does not hold");
    }
    return caller;
  }

  synchronized JsonNode catalog(String name) {
    return find(state.catalogs, name);
  }

  synchronized boolean holds(Caller caller, String catalog, String privilege) {
    return caller.roles.stream()
        .flatMap(role -> state.catalogRolesByPrincipalRole.get(role).stream())
        .filter(role -> role.startsWith(catalog + "/"))
        .flatMap(role -> state.privilegesByCatalogRole.get(role).stream())
        .anyMatch(granted -> Privileges.includes(granted, privilege));
  }

  void require(Caller caller, String catalog, String privilege) {
    if (holds(caller, catalog, privilege)) return;
    throw new ForbiddenException("Principal '%s' is not authorized for %s", caller.name, privilege);
  }

  synchronized Reply manage(Caller caller, Request request) throws IOException {
    if (!caller.name.equals(ROOT)) throw new ForbiddenException("Only the root principal may manage access");
    Reply reply = change(request);
    save();
    return reply;
  }

  private Reply change(Request request) {
    List<String> path = request.path();
    if (request.is("DELETE", "principals/*")) {
      String name = find(state.principals, path.get(1)).name;
      callersByToken.values().removeIf(caller -> caller.name.equals(name));
      return Reply.noContentAfter(() -> state.principals.remove(name));
    }
    JsonNode body = request.json();
    if (request.is("POST", "principals")) return createPrincipal(nameIn(body, "principal"));
    if (request.is("POST", "catalogs")) {
      add(state.catalogs, nameIn(body, "catalog"), body.get("catalog"));
    } else if (request.is("POST", "principal-roles")) {
      add(state.catalogRolesByPrincipalRole, nameIn(body, "principalRole"), new HashSet<>());
    } else if (request.is("POST", "catalogs/*/catalog-roles")) {
      find(state.catalogs, path.get(1));
      add(state.privilegesByCatalogRole, path.get(1) + "/" + nameIn(body, "catalogRole"), new HashSet<>());
    } else if (request.is("PUT", "principals/*/principal-roles")) {
      String role = nameIn(body, "principalRole");
      find(state.catalogRolesByPrincipalRole, role);
      find(state.principals, path.get(1)).roles.add(role);
    } else if (request.is("PUT", "principal-roles/*/catalog-roles/*")) {
      String role = path.get(3) + "/" + nameIn(body, "catalogRole");
      find(state.privilegesByCatalogRole, role);
      find(state.catalogRolesByPrincipalRole, path.get(1)).add(role);
    } else if (request.is("PUT", "catalogs/*/catalog-roles/*/grants")) {
      if (!body.at("/grant/type").asText().equals("catalog")) {
        throw new UnsupportedOperationException("The stand-in catalog takes grants of type catalog only");
      }
      String privilege = body.requiredAt("/grant/privilege").asText();
      find(state.privilegesByCatalogRole, path.get(1) + "/" + path.get(3)).add(privilege);
    } else {
      throw request.unknownRoute();
    }
    return Reply.CREATED;
  }

  private Reply createPrincipal(String name) {
    var principal = new Principal(name, name, UUID.randomUUID().toString(), new HashSet<>());
    add(state.principals, name, principal);
    var credentials = Map.of("clientId", principal.clientId, "clientSecret", principal.clientSecret);
    return new Reply(201, Map.of("principal", Map.of("name", name), "credentials", credentials));
  }

  private void save() throws IOException {
    Path draft = file.resolveSibling("access.draft");
    Json.MAPPER.writeValue(draft.toFile(), state);
    Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
  }

  private static boolean hasExpired(Caller caller) {
    return caller.expiresAtSeconds <= Instant.now().getEpochSecond();
  }

  private static Reply refuseToken(int status, String error) {
    return new Reply(status, Map.of("error", error, "error_description", error.replace('_', ' ')));
  }

  private static String nameIn(JsonNode body, String entity) {
    return body.required(entity).required("name").asText();
  }

  private static <T> void add(Map<String, T> entities, String name, T entity) {
    if (entities.putIfAbsent(name, entity) != null) throw new AlreadyExistsException("%s already exists", name);
  }

  private static <T> T find(Map<String, T> entities, String name) {
    T entity = entities.get(name);
    if (entity == null) throw new NotFoundException("Unable to find %s", name);
    return entity;
  }
}
