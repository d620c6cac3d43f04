import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;

/**
 * Posts with Java's default client, which offers HTTP/2 by `Upgrade: h2c`.
 *
 * <p>The arguments come in fours: how to send, the URL, a token (or nothing) and the body. Each
 * answer is printed as one line: the status, a space and the body.
 */
public class Send {
    public static void main(String[] arguments) throws Exception {
        var client = HttpClient.newHttpClient();
        for (int at = 0; at < arguments.length; at += 4) {
            String how = arguments[at], token = arguments[at + 2];
            var body = BodyPublishers.ofString(arguments[at + 3]);
            var request = HttpRequest.newBuilder(URI.create(arguments[at + 1]))
                    .expectContinue(how.equals("expect"))
                    // A publisher of unknown length is sent in chunks.
                    .POST(how.equals("chunked") ? BodyPublishers.fromPublisher(body) : body);
            if (!token.isEmpty()) {
                request.header("Authorization", "Bearer " + token);
            }
            var response = client.send(request.build(), BodyHandlers.ofString());
            System.out.println(response.statusCode() + " " + response.body());
        }
    }
}
