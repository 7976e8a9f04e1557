// Runs the dead-letter workload through the Azure SDK or go-amqp, and prints its figures as JSON.
package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	reason       = "BenchmarkRejected"
	bodyBytesMin = 24
	patience     = time.Minute
)

// A client reaches one queue and its DLQ. Its calls may overlap, except receives from one place.
type client[Message any] interface {
	send(ctx context.Context, body []byte) error
	receive(ctx context.Context, from place) ([]Message, error)
	body(message Message) []byte
	deadLetter(ctx context.Context, message Message, description string) error
	complete(ctx context.Context, message Message) error
	close(ctx context.Context) error
}

type place int

const (
	queue place = iota
	dlq
	places
)

type shape struct {
	duration            time.Duration
	sizeBytes, inFlight int
}

// A slot takes one message at a time through the cycle. A body begins with its slot's index.
type slot[Message any] [places]chan Message

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func dispatch[Message any](ctx context.Context, c client[Message], from place, slots []slot[Message]) {
	for {
		messages, err := c.receive(ctx, from)
		if ctx.Err() != nil {
			return
		}
		check(err)
		for _, message := range messages {
			body := c.body(message)
			if len(body) < bodyBytesMin || binary.LittleEndian.Uint64(body) >= uint64(len(slots)) {
				log.Fatal("A message came that was never sent.")
			}
			slots[binary.LittleEndian.Uint64(body)][from] <- message
		}
	}
}

func (s slot[Message]) await(c client[Message], from place, body []byte) Message {
	message := <-s[from]
	if !bytes.Equal(c.body(message), body) {
		log.Fatal("A message came damaged, or once too often.")
	}
	return message
}

func (s slot[Message]) cycle(ctx context.Context, c client[Message], body []byte, id uint64) {
	description := fmt.Sprintf("Order %d was refused: its price is not that of the catalogue.", id)
	check(c.send(ctx, body))
	check(c.deadLetter(ctx, s.await(c, queue, body), description))
	check(c.complete(ctx, s.await(c, dlq, body)))
}

func run[Message any](ctx context.Context, c client[Message], load shape) {
	slots := make([]slot[Message], load.inFlight)
	for index := range slots {
		slots[index] = slot[Message]{make(chan Message, 1), make(chan Message, 1)}
	}
	receiving, stopReceiving := context.WithCancel(ctx)
	go dispatch(receiving, c, queue, slots)
	go dispatch(receiving, c, dlq, slots)

	var cycles atomic.Uint64
	var group sync.WaitGroup
	started := time.Now()
	for index, s := range slots {
		group.Go(func() {
			var seed [32]byte
			binary.LittleEndian.PutUint64(seed[:], rand.Uint64())
			noise := rand.NewChaCha8(seed)
			body := make([]byte, load.sizeBytes)
			binary.LittleEndian.PutUint64(body, uint64(index))
			for time.Since(started) < load.duration {
				_, _ = noise.Read(body[8:])
				s.cycle(ctx, c, body, cycles.Add(1))
			}
		})
	}
	group.Wait()
	elapsed := time.Since(started)
	stopReceiving()
	check(c.close(ctx))
	for _, s := range slots {
		if len(s[queue])+len(s[dlq]) > 0 {
			log.Fatal("A message came once too often.")
		}
	}
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"messages":        cycles.Load(),
		"per_second":      float64(cycles.Load()) / elapsed.Seconds(),
		"started_unix_ms": started.UnixMilli(),
		"elapsed_us":      elapsed.Microseconds(),
	}))
}

func main() {
	var load shape
	library := flag.String("library", "sdk", "sdk, with $CONNECTION_STRING, or amqp, with $AMQP_URL")
	queueName := flag.String("queue", "q0", "a queue that exists and is empty")
	dlqName := flag.String("dlq", "q0/$DeadLetterQueue", "for amqp, the address of its DLQ")
	flag.DurationVar(&load.duration, "duration", time.Second, "how long to send")
	flag.IntVar(&load.sizeBytes, "size", 256, "of each body, in bytes")
	flag.IntVar(&load.inFlight, "in-flight", 1024, "messages between their first step and their last")
	flag.Parse()
	log.SetFlags(0)
	if load.sizeBytes < bodyBytesMin || load.inFlight < 1 || load.duration <= 0 {
		log.Fatalf("-size must be %d or more, and -in-flight and -duration above zero.", bodyBytesMin)
	}
	time.AfterFunc(load.duration+patience, func() { log.Fatal("Some messages never came through.") })

	ctx := context.Background()
	switch *library {
	case "sdk":
		run(ctx, openSDK(ctx, os.Getenv("CONNECTION_STRING"), *queueName, load), load)
	case "amqp":
		run(ctx, openAMQP(ctx, os.Getenv("AMQP_URL"), *queueName, *dlqName, load), load)
	default:
		log.Fatalf("There is no library %q.", *library)
	}
}
