// Verifies Basil's JWT-SVIDs with go-oidc, starting from discovery.
//
// Usage: verify ISSUER_URL SPIFFE_ISSUER AUDIENCE, with one token a line on standard input.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
)

const cacheTime = 5 * time.Second

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: verify ISSUER_URL SPIFFE_ISSUER AUDIENCE")
	}
	issuerURL, spiffeIssuer, audience := os.Args[1], os.Args[2], os.Args[3]
	ctx := oidc.ClientContext(context.Background(), &http.Client{Timeout: 5 * time.Second})

	// Tokens carry a SPIFFE ID in iss, not the discovery URL. This names the iss to expect.
	provider, err := oidc.NewProvider(oidc.InsecureIssuerURLContext(ctx, spiffeIssuer), issuerURL)
	if err != nil {
		log.Fatal(err)
	}

	// go-oidc keeps a key until it meets an unknown kid. Each VerifierContext has an empty
	// cache, so replacing it bounds how long a dropped key is accepted.
	var verifier atomic.Pointer[oidc.IDTokenVerifier]
	renew := func() {
		verifier.Store(provider.VerifierContext(ctx, &oidc.Config{ClientID: audience}))
	}
	renew()
	go func() {
		for range time.Tick(cacheTime) {
			renew()
		}
	}()

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if token, err := verifier.Load().Verify(ctx, lines.Text()); err != nil {
			fmt.Printf("rejected %q\n", err)
		} else {
			fmt.Println("accepted", token.Subject)
		}
	}
}
