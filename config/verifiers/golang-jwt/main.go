// Verifies Basil's JWT-SVIDs with golang-jwt and keyfunc.
//
// Usage: verify JWKS_URL ISS AUDIENCE, with one token a line on standard input.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

// keyfunc.NewDefault would keep a dropped key for an hour, and for as long as fetches fail. After
// one unknown kid, it would also miss a new key for minutes.
func newKeyfunc(jwksURL string) (keyfunc.Keyfunc, error) {
	cache := jwkset.NewMemoryStorage()
	storage, err := jwkset.NewStorageFromHTTP(jwksURL, jwkset.HTTPClientStorageOptions{
		Storage:                   cache,
		RefreshInterval:           2 * time.Second,
		HTTPTimeout:               5 * time.Second,
		NoErrorReturnFirstHTTPReq: true,
		RefreshErrorHandler: func(ctx context.Context, err error) {
			log.Print(errors.Join(err, cache.KeyReplaceAll(ctx, nil)))
		},
	})
	if err != nil {
		return nil, err
	}
	return keyfunc.New(keyfunc.Options{Storage: storage})
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: verify JWKS_URL ISS AUDIENCE")
	}
	jwksURL, iss, audience := os.Args[1], os.Args[2], os.Args[3]
	keys, err := newKeyfunc(jwksURL)
	if err != nil {
		log.Fatal(err)
	}
	parser := jwt.NewParser(
		jwt.WithIssuer(iss), // without this, any workload can pass for any other
		jwt.WithAudience(audience),
		jwt.WithValidMethods([]string{"RS256", "ES256", "ES384"}),
		jwt.WithExpirationRequired(),
		jwt.WithLeeway(60*time.Second), // by how much Basil's clock may differ from ours
	)

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		// This must be a map. In RegisteredClaims or any other struct, Go also takes "iſs" for
		// "iss", and the caller of basil mint-jwt can add that claim.
		claims := jwt.MapClaims{}
		if _, err := parser.ParseWithClaims(lines.Text(), claims, keys.Keyfunc); err != nil {
			fmt.Printf("rejected %q\n", err)
		} else {
			sub, _ := claims.GetSubject()
			fmt.Println("accepted", sub)
		}
	}
}
