// Verifies Basil's JWT-SVIDs with go-oidc, starting from discovery.
//
// Usage: verify ISSUER_URL ISS AUDIENCE, with one token a line on standard input.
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

// By how much Basil's clock may differ from ours. go-oidc checks exp, and not iat.
const leeway = 60 * time.Second

// This check must stay, though go-oidc has compared iss already. It reads the claims into a struct,
// where Go also takes "iſs" for "iss", and the caller of basil mint-jwt can add that claim.
// A map keeps the two apart.
func checkIss(token *oidc.IDToken, iss string) error {
	var claims map[string]any
	if err := token.Claims(&claims); err != nil {
		return err
	}
	if claims["iss"] != iss {
		return fmt.Errorf("iss is %q, not %q", claims["iss"], iss)
	}
	return nil
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: verify ISSUER_URL ISS AUDIENCE")
	}
	issuerURL, iss, audience := os.Args[1], os.Args[2], os.Args[3]
	ctx := oidc.ClientContext(context.Background(), &http.Client{Timeout: 5 * time.Second})

	// Only if tokens carry a SPIFFE ID in iss, and not the discovery URL: name the iss to expect.
	if iss != issuerURL {
		ctx = oidc.InsecureIssuerURLContext(ctx, iss)
	}
	provider, err := oidc.NewProvider(ctx, issuerURL)
	if err != nil {
		log.Fatal(err)
	}

	// go-oidc keeps a key until it meets an unknown kid. Each VerifierContext has an empty
	// cache, so replacing it bounds how long a dropped key is accepted.
	var verifier atomic.Pointer[oidc.IDTokenVerifier]
	now := func() time.Time { return time.Now().Add(-leeway) }
	renew := func() {
		verifier.Store(provider.VerifierContext(ctx, &oidc.Config{ClientID: audience, Now: now}))
	}
	renew()
	go func() {
		for range time.Tick(cacheTime) {
			renew()
		}
	}()

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		token, err := verifier.Load().Verify(ctx, lines.Text())
		if err == nil {
			err = checkIss(token, iss)
		}
		if err != nil {
			fmt.Printf("rejected %q\n", err)
		} else {
			fmt.Println("accepted", token.Subject)
		}
	}
}
