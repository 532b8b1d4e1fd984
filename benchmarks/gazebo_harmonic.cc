// Carries Gazebo's topics to and from standard streams, a line of "TOPIC JSON" each. See gazebo_harmonic.py.
// The arguments are triples of the bridge file: direction, topic, type.
#include <google/protobuf/util/json_util.h>

#include <gz/msgs/Factory.hh>
#include <gz/transport/Node.hh>
#include <iostream>
#include <map>
#include <mutex>
#include <string>

int main(int count, char **arguments) {
  gz::transport::Node node;
  std::map<std::string, std::pair<gz::transport::Node::Publisher, std::string>> outlets;
  std::mutex writing;
  for (int at = 1; at + 2 < count; at += 3) {
    const std::string direction = arguments[at], topic = arguments[at + 1], type = arguments[at + 2];
    if (direction == "ROS_TO_GZ") {
      outlets[topic] = {node.Advertise(topic, type), type};
      continue;
    }
    const auto print = [&writing, topic, type](const char *bytes, size_t size, const gz::transport::MessageInfo &) {
      const auto message = gz::msgs::Factory::New(type);
      std::string json;
      if (message->ParseFromArray(bytes, size) && google::protobuf::util::MessageToJsonString(*message, &json).ok()) {
        const std::lock_guard<std::mutex> lock(writing);
        std::cout << topic << ' ' << json << std::endl;
      }
    };
    node.SubscribeRaw(topic, print, type);
  }
  std::cin.tie(nullptr);
  for (std::string topic, json; std::cin >> topic && std::getline(std::cin, json);) {
    auto &[outlet, type] = outlets.at(topic);
    const auto message = gz::msgs::Factory::New(type);
    if (google::protobuf::util::JsonStringToMessage(json, message.get()).ok()) outlet.Publish(*message);
  }
}
