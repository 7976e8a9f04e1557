// Fails in several ways. Prints the cause, a line break, the trace and a NUL for each.
package main

import (
	"errors"
	"fmt"
	"math/rand"
	"os"
	"runtime/debug"
	"strconv"
	"time"
)

type order struct{ items []int }

func (o *order) item() int { return o.items[1+rand.Intn(99)] }

func (o *order) count() int { return len(o.items) }

func (o *order) total() int { return o.count() + 1 }

func stock(counts map[string]int) { counts["sku"]++ }

func refuse() { panic(fmt.Errorf("payment %x declined", rand.Uint64())) }

// The second handler panics itself, as middleware does that adds to the error.
func recovering(cause string, step func(), again bool) {
	defer func() {
		failure := recover()
		fmt.Printf("%s\npanic: %v\n\n%s\x00", cause, failure, debug.Stack())
	}()
	if again {
		defer func() { panic(recover()) }()
	}
	step()
}

func wrapped(cause string, err error) {
	err = fmt.Errorf("process order %d: %w", rand.Int(), fmt.Errorf("attempt %d: %w", rand.Intn(9), err))
	fmt.Printf("%s\n%v\x00", cause, err)
}

func main() {
	var none *order
	for each := 0; each < 12; each++ {
		again := each%2 == 1
		recovering("index", func() { new(order).item() }, again)
		recovering("nil in count", func() { none.total() }, again)
		recovering("nil in item", func() { none.item() }, again)
		recovering("nil map", func() { stock(nil) }, again)
		recovering("declined", refuse, again)

		_, notNumber := strconv.Atoi(fmt.Sprintf("12,%d", rand.Intn(99)))
		_, notThere := os.Open(fmt.Sprintf("/no/such/%x.html", rand.Uint64()))
		late := fmt.Errorf("no answer after %v", time.Duration(rand.Int63n(1<<(10+2*each))))
		wrapped("bad number", notNumber)
		wrapped("no template", notThere)
		wrapped("timeout", late)
		wrapped("both", errors.Join(notNumber, late))
	}
}
