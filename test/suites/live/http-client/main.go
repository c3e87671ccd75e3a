// Thirty clients ask for a URL over connections that they keep, until the server has stopped.
// Usage: http-client URL. It prints "busy" once all are answered, and each one's last outcome.
package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"syscall"
	"time"
)

func get(client *http.Client) error {
	response, err := client.Get(os.Args[1])
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if _, err = io.ReadAll(response.Body); err == nil && response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return err
}

func main() {
	var busy, done sync.WaitGroup
	deadline := time.Now().Add(time.Minute)
	for index := range 30 {
		busy.Add(1)
		done.Go(func() {
			client := &http.Client{Transport: &http.Transport{ForceAttemptHTTP2: true}}
			err := get(client)
			busy.Done()
			for err == nil && time.Now().Before(deadline) {
				time.Sleep(time.Duration(index%3*5) * time.Millisecond)
				err = get(client)
			}
			if errors.Is(err, syscall.ECONNREFUSED) {
				fmt.Println("refused")
			} else {
				fmt.Println("lost:", err)
			}
		})
	}
	busy.Wait()
	fmt.Println("busy")
	done.Wait()
}
