package example;

import com.github.benmanes.caffeine.cache.Caffeine;
import java.security.Principal;
import java.time.Duration;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.boot.security.oauth2.server.resource.autoconfigure.JwkSetUriJwtDecoderBuilderCustomizer;
import org.springframework.cache.concurrent.ConcurrentMapCache;
import org.springframework.context.annotation.Bean;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** A Spring Boot service that admits Basil's JWT-SVIDs. Its settings are in resources/. */
@SpringBootApplication
@RestController
public class ResourceServer {
  /** Starts the service. */
  public static void main(String[] args) {
    SpringApplication.run(ResourceServer.class, args);
  }

  // Spring refetches on an unknown kid. This bounds how long it accepts a dropped key.
  @Bean
  JwkSetUriJwtDecoderBuilderCustomizer shortKeyCache() {
    var keys = Caffeine.newBuilder().expireAfterWrite(Duration.ofSeconds(5)).build();
    return builder -> builder.cache(new ConcurrentMapCache("jwks", keys.asMap(), false));
  }

  @GetMapping("/")
  String subject(Principal caller) {
    return caller.getName();
  }
}
