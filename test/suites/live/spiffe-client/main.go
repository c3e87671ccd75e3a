// Judges tokens as a SPIFFE client does, with no help from the bridge.
//
// Usage: spiffe-client SOCKET stream|validate, with one token a line on standard input.
// "stream" uses the bundles of one open stream, and "validate" calls ValidateJWTSVID.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"

	"github.com/spiffe/go-spiffe/v2/svid/jwtsvid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"
)

func main() {
	ctx, address := context.Background(), workloadapi.WithAddr("unix://"+os.Args[1])
	judge := func(token string) (*jwtsvid.SVID, error) {
		return workloadapi.ValidateJWTSVID(ctx, token, "api", address)
	}
	if os.Args[2] == "stream" {
		source, err := workloadapi.NewJWTSource(ctx, workloadapi.WithClientOptions(address))
		if err != nil {
			log.Fatal(err)
		}
		judge = func(token string) (*jwtsvid.SVID, error) {
			return jwtsvid.ParseAndValidate(token, source, []string{"api"})
		}
	}

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if svid, err := judge(lines.Text()); err != nil {
			fmt.Printf("rejected %q\n", err)
		} else {
			fmt.Println("accepted", svid.ID)
		}
	}
}
