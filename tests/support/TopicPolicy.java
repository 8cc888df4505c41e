import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** For the tests' broker: limits such as managed services set, chosen by how a topic's name starts. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> configs = request.configs();
        long segmentBytes = Long.parseLong(configs.getOrDefault("segment.bytes", "1073741824"));
        long retentionMs = Long.parseLong(configs.getOrDefault("retention.ms", "1"));
        if (segmentBytes < 52428800) {
            throw new PolicyViolationException("segment.bytes must be at least 52428800");
        }
        if (request.topic().startsWith("capped") && configs.containsKey("segment.bytes")) {
            throw new PolicyViolationException("segment.bytes cannot be set");
        }
        if (request.topic().startsWith("capped") && (retentionMs < 0 || retentionMs > 14 * 86400000L)) {
            throw new PolicyViolationException("retention.ms must be at most 14 days");
        }
        if (request.topic().startsWith("tagged") && !"zstd".equals(configs.get("compression.type"))) {
            throw new PolicyViolationException("compression.type must be zstd");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
