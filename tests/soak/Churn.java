import java.util.Arrays;
import java.util.Random;
import java.util.stream.IntStream;

/** Threads replace and check arrays, while the collector moves them. */
public class Churn {
  static long[] arrayFor(int seed) {
    return new Random(seed).longs(16 + seed % 500).toArray();
  }

  static long churn(int thread) {
    Random random = new Random(thread);
    int[] seeds = random.ints(5000, 0, 1 << 30).toArray();
    long[][] arrays = Arrays.stream(seeds).mapToObj(Churn::arrayFor).toArray(long[][]::new);
    long sum = 0;
    for (int step = 0; step < 30_000; step++) {
      int index = random.nextInt(seeds.length);
      if (!Arrays.equals(arrays[index], arrayFor(seeds[index]))) {
        throw new AssertionError("CORRUPT: array " + index + " of thread " + thread);
      }
      sum += arrays[index][0];
      seeds[index] = random.nextInt(1 << 30);
      arrays[index] = arrayFor(seeds[index]);
    }
    return sum;
  }

  public static void main(String[] arguments) {
    System.out.println("verified " + IntStream.range(0, 4).parallel().mapToLong(Churn::churn).sum());
  }
}
