import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.jwk.source.JWKSource;
import com.nimbusds.jose.jwk.source.JWKSourceBuilder;
import com.nimbusds.jose.proc.BadJOSEException;
import com.nimbusds.jose.proc.JWSVerificationKeySelector;
import com.nimbusds.jose.proc.SecurityContext;
import com.nimbusds.jwt.JWTClaimsSet;
import com.nimbusds.jwt.proc.DefaultJWTClaimsVerifier;
import com.nimbusds.jwt.proc.DefaultJWTProcessor;
import java.io.IOException;
import java.net.URI;
import java.text.ParseException;
import java.util.Scanner;
import java.util.Set;

/** Verifies Basil's JWT-SVIDs with Nimbus JOSE + JWT. */
public final class Verify {
  private Verify() {}

  /** Takes JWKS_URL SPIFFE_ISSUER AUDIENCE, and one token a line on standard input. */
  public static void main(String[] args) throws IOException {
    // An unknown kid causes a refetch, within the rate limit (by default 30 s).
    JWKSource<SecurityContext> keys =
        JWKSourceBuilder.create(URI.create(args[0]).toURL())
            .cache(5000, 2000)
            .refreshAheadCache(false)
            .rateLimited(1000)
            .build();

    // Name all three, so that a change of key type in Basil needs no change here.
    var algorithms = Set.of(JWSAlgorithm.RS256, JWSAlgorithm.ES256, JWSAlgorithm.ES384);
    var processor = new DefaultJWTProcessor<SecurityContext>();
    processor.setJWSKeySelector(new JWSVerificationKeySelector<>(algorithms, keys));
    var claims =
        new DefaultJWTClaimsVerifier<SecurityContext>(
            args[2], new JWTClaimsSet.Builder().issuer(args[1]).build(), Set.of("exp", "sub"));
    claims.setMaxClockSkew(60); // seconds by which Basil's clock may differ from ours
    processor.setJWTClaimsSetVerifier(claims);

    var lines = new Scanner(System.in);
    while (lines.hasNextLine()) {
      try {
        System.out.println("accepted " + processor.process(lines.nextLine(), null).getSubject());
      } catch (ParseException | BadJOSEException | JOSEException error) {
        System.out.println("rejected " + error.toString().replaceAll("\\p{Cntrl}", " "));
      }
    }
  }
}
