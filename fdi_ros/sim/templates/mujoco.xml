<mujoco model="team">
  <option gravity="0 0 {{ -air.GRAVITY }}"/>
  <worldbody>
    <geom type="plane" size="0 0 1"/>
    {% for pad in pads %}
    {% set vehicle = loop.index %}
    <body pos="{{ pad | join(' ') }}">
      <freejoint/>
      <inertial pos="0 0 0" mass="{{ air.MASS }}" diaginertia="{{ air.INERTIA | join(' ') }}"/>
      <geom type="box" size="{% for side in air.HULL %}{{ side / 2 }} {% endfor %}"/>
      {% for x, y, spin in air.ROTORS %}
      <site name="rotor{{ vehicle }}_{{ loop.index }}" pos="{{ x }} {{ y }} 0"/>
      {% endfor %}
    </body>
    {% endfor %}
  </worldbody>
  <actuator>
    {% for pad in pads %}
    {% set vehicle = loop.index %}
    {% for x, y, spin in air.ROTORS %}
    <general site="rotor{{ vehicle }}_{{ loop.index }}" gear="0 0 1 0 0 {{ -spin * air.TORQUE_PER_THRUST }}"
             dyntype="filter" dynprm="{{ air.MOTOR_LAG }}"/>
    {% endfor %}
    {% endfor %}
  </actuator>
</mujoco>
