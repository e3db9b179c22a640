// Usage: java Records.java RECORDS PORT
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;

public class Records {
  record Entry(List<String> tags, String text) {}

  public static void main(String[] arguments) throws IOException {
    var records = new HashMap<String, Entry>();
    try (var lines = Files.lines(Path.of(arguments[0]))) {
      lines.forEach(line -> {
        String[] parts = line.split("\t");
        records.put(parts[0], new Entry(List.of(parts[1].split(" ")), parts[2]));
      });
    }
    var address = new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[1]));
    var server = HttpServer.create(address, 0);
    server.createContext("/", exchange -> {
      Entry entry = records.get(exchange.getRequestURI().getPath().substring(1));
      byte[] page = (String.join(", ", entry.tags) + "\n" + entry.text + "\r\n").getBytes();
      exchange.sendResponseHeaders(200, page.length);
      try (var body = exchange.getResponseBody()) {
        body.write(page);
      }
    });
    server.start();
  }
}
