// The rotors of each vehicle in Gazebo Classic, which has no multicopter system. See gazebo_classic.py.
// On every second physics step it sends each vehicle's motion down a socket, and reads back what its rotors do.
#include <sys/socket.h>

#include <cstdlib>
#include <gazebo/gazebo.hh>
#include <gazebo/physics/physics.hh>
#include <string>
#include <vector>

class Rotors : public gazebo::WorldPlugin {
 public:
  void Load(gazebo::physics::WorldPtr world, sdf::ElementPtr settings) override {
    socket_ = settings->Get<int>("socket");
    for (const auto &model : world->Models()) {
      if (!model->IsStatic()) vehicles_.push_back(model);
    }
    efforts_.resize(5 * vehicles_.size());
    update_ = gazebo::event::Events::ConnectWorldUpdateBegin([this](const gazebo::common::UpdateInfo &) { Update(); });
  }

 private:
  void Update() {
    if (steps_++ % 2 == 0) Exchange();
    const double *effort = efforts_.data();
    for (const auto &vehicle : vehicles_) {
      for (int rotor = 0; rotor < 4; ++rotor) {
        vehicle->GetLink("rotor" + std::to_string(rotor))->AddRelativeForce({0, 0, *effort++});
      }
      vehicle->GetLink("body")->AddRelativeTorque({0, 0, *effort++});
    }
  }

  void Exchange() {
    std::vector<double> motions;
    for (const auto &vehicle : vehicles_) {
      const auto body = vehicle->GetLink("body");
      const auto p = body->WorldPose().Pos(), v = body->RelativeLinearVel(), w = body->RelativeAngularVel();
      const auto q = body->WorldPose().Rot();
      motions.insert(motions.end(),
                     {p.X(), p.Y(), p.Z(), q.W(), q.X(), q.Y(), q.Z(), v.X(), v.Y(), v.Z(), w.X(), w.Y(), w.Z()});
    }
    send(socket_, motions.data(), motions.size() * sizeof(double), MSG_NOSIGNAL);
    if (recv(socket_, efforts_.data(), efforts_.size() * sizeof(double), 0) <= 0) std::_Exit(0);
  }

  int socket_ = -1;
  unsigned long steps_ = 0;
  std::vector<gazebo::physics::ModelPtr> vehicles_;
  std::vector<double> efforts_;
  gazebo::event::ConnectionPtr update_;
};

GZ_REGISTER_WORLD_PLUGIN(Rotors)
