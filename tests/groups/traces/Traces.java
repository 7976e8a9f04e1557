import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.io.UncheckedIOException;
import java.net.SocketTimeoutException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;

/** Fails in several ways. Prints the cause, a line break, the trace and a NUL for each. */
final class Traces {
  private static final Random RANDOM = new Random();

  private Traces() {}

  private static Object save() throws IOException {
    throw new SocketTimeoutException(
        "No answer from 10.0." + RANDOM.nextInt(255) + ".7:5432 at " + Instant.now());
  }

  private static Object quantity() {
    return Integer.parseInt("12," + RANDOM.nextInt(99));
  }

  private static Object price() {
    return Integer.parseInt(UUID.randomUUID().toString());
  }

  private static Object greet(String name) {
    return name.length();
  }

  private static Object template() {
    try {
      return Files.readString(Path.of("/no/such/" + UUID.randomUUID() + ".html"));
    } catch (IOException cause) {
      throw new UncheckedIOException(cause);
    }
  }

  private static Object closing() throws Exception {
    try (AutoCloseable file =
        () -> {
          throw new IllegalStateException("Cannot close", new IOException("Disk is gone"));
        }) {
      return List.of(file).get(1 + RANDOM.nextInt(99));
    }
  }

  private static Object wrap(Callable<Object> step, int depth) throws Exception {
    if (depth == 0) {
      return step.call();
    }
    try {
      return wrap(step, depth - 1);
    } catch (Exception cause) {
      throw new IllegalStateException("Could not process order " + UUID.randomUUID(), cause);
    }
  }

  public static void main(String[] arguments) {
    Map<String, Callable<Object>> causes =
        Map.of(
            "timeout", () -> save(),
            "bad quantity", () -> quantity(),
            "bad price", () -> price(),
            "null name", () -> greet(null),
            "no template", () -> CompletableFuture.supplyAsync(() -> template()).get(),
            "suppressed", () -> closing());
    for (var cause : causes.entrySet()) {
      for (int each = 0; each < 12; each++) {
        try {
          wrap(cause.getValue(), each % 3);
        } catch (Exception failure) {
          var trace = new StringWriter();
          failure.printStackTrace(new PrintWriter(trace));
          System.out.print(cause.getKey() + "\n" + trace + "\0");
        }
      }
    }
  }
}
