"""A small vehicle and site as a user might keep them, with includes, frames and a relative mesh."""

SENSORS = """
<sensor name="imu_sensor" type="imu"><update_rate>100</update_rate><topic>mine</topic></sensor>
<sensor name="air_pressure_sensor" type="air_pressure"><update_rate>50</update_rate></sensor>
<sensor name="navsat_sensor" type="navsat"><update_rate>5</update_rate></sensor>
<sensor name="magnetometer_sensor" type="magnetometer"><magnetometer>
  <y><noise type="gaussian"><stddev>0.002</stddev></noise></y></magnetometer></sensor>"""
DOWNWARD_CAMERA = """<sensor name="nadir" type="camera"><pose>0 0 0 0 1.5708 0</pose><camera>
  <horizontal_fov>1</horizontal_fov><image><width>320</width><height>240</height></image></camera></sensor>"""
COLLADA_HULL = """<?xml version="1.0"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="0.01"/><up_axis>Y_UP</up_axis></asset>
<library_geometries><geometry id="pyramid"><mesh>
  <source id="xyz"><float_array id="f" count="15">-10 -5 -10 10 -5 -10 10 -5 10 -10 -5 10 0 5 0</float_array>
    <technique_common><accessor source="#f" count="5" stride="3"/></technique_common></source>
  <source id="n"><float_array id="g" count="3">0 -1 0</float_array>
    <technique_common><accessor source="#g" count="1" stride="3"/></technique_common></source>
  <vertices id="v"><input semantic="POSITION" source="#xyz"/></vertices>
  <triangles count="6"><input semantic="VERTEX" source="#v" offset="0"/>
    <input semantic="NORMAL" source="#n" offset="1"/>
    <p>0 0 1 0 2 0 0 0 2 0 3 0 1 0 0 0 4 0 2 0 1 0 4 0 3 0 2 0 4 0 0 0 3 0 4 0</p></triangles>
</mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="scene">
  <node id="outer" name="outer"><matrix>1 0 0 0 0 1 0 0 0 0 1 -4 0 0 0 1</matrix>
    <node name="inner"><translate>0 0 -6</translate><rotate>1 0 0 90</rotate><scale>2 2 1</scale>
      <instance_geometry url="#pyramid"/></node></node>
</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#scene"/></scene></COLLADA>"""
"""A pyramid in centimetres. As placed, its base is 0.4 m by 0.2 m and 0.2 m below the origin."""
FILES = {
    "models/frame/model.config": '<model><name>frame</name><sdf version="1.9">frame.sdf</sdf></model>',
    "models/frame/meshes/body.obj": "v -.2 -.1 -.15\nv .2 -.1 -.15\nv .2 .1 -.15\nv -.2 .1 -.15\nv 0 0 .05\n"
    "vn 0 0 1\nf 1//1 2//1 5//1\nf 2//1 3//1 5//1\nf 3//1 4//1 5//1\nf 4//1 1//1 5//1\n",
    "models/frame/frame.sdf": f"""<?xml version="1.0"?>
<sdf version="1.9"><model name="frame"><pose>0.05 0 0.3 0 0 0</pose>
<!-- the hull -- in metres -->
<link name="base_link">
  <inertial><mass>1</mass><inertia><ixx>.02</ixx><iyy>.02</iyy><izz>.03</izz></inertia></inertial>
  <visual name="body"><geometry><mesh><uri>meshes/body.obj</uri></mesh></geometry></visual>
  <collision name="hull"><pose>0 0 -0.05 0 0 0</pose>
    <geometry><box><size>0.4 0.2 0.2</size></box></geometry></collision>{SENSORS}
</link>
<link name="rotor"><pose>0 0.3 0.1 0 0 0</pose>
  <inertial><mass>.01</mass><inertia><ixx>1e-5</ixx><iyy>1e-5</iyy><izz>1e-5</izz></inertia></inertial>
  <collision name="blade"><geometry><box><size>0.3 0.02 0.01</size></box></geometry></collision></link>
<joint name="shaft" type="revolute"><parent>base_link</parent><child>rotor</child>
  <axis><xyz>0 0 1</xyz></axis></joint>
</model></sdf>""",
    "models/eye/model.config": '<model><name>eye</name><sdf version="1.9">model.sdf</sdf></model>',
    "models/eye/model.sdf": """<sdf version="1.9"><model name="eye"><link name="link">
  <inertial><mass>.01</mass><inertia><ixx>1e-5</ixx><iyy>1e-5</iyy><izz>1e-5</izz></inertia></inertial>
  <sensor name="imager" type="camera"><pose>0.1 0 0 0 0 0</pose><update_rate>20</update_rate>
    <camera><horizontal_fov>1.5707963</horizontal_fov><image><width>200</width><height>160</height></image>
    </camera></sensor></link></model></sdf>""",
    "models/drone/model.config": '<model><name>drone</name><sdf version="1.9">model.sdf</sdf></model>',
    "models/drone/model.sdf": """<sdf version="1.9"><model name="drone">
<include merge="true"><uri>model://frame</uri></include>
<include><uri>model://eye</uri>
  <pose relative_to="base_link" degrees="true">0.2 0 0.1 0 -30 0</pose></include>
<joint name="mount" type="fixed"><parent>base_link</parent><child>eye::link</child></joint>
<plugin filename="gz-sim-multicopter-motor-model-system" name="gz::sim::systems::MulticopterMotorModel">
  <robotNamespace>mine</robotNamespace><jointName>shaft</jointName><linkName>rotor</linkName>
  <actuator_number>0</actuator_number><turningDirection>cw</turningDirection><motorType>velocity</motorType>
  <commandSubTopic>command/motor_speed</commandSubTopic></plugin>
</model></sdf>""",
    "site.sdf": """<sdf version="1.9"><world name="site">
<physics type="ode"><max_step_size>0.001</max_step_size></physics>
<scene><background>0 0 1 1</background><shadows>false</shadows></scene>
<spherical_coordinates><surface_model>EARTH_WGS84</surface_model><latitude_deg>51.5</latitude_deg>
  <longitude_deg>-0.1</longitude_deg><elevation>30</elevation></spherical_coordinates>
<model name="floor &amp; lawn"><static>true</static><link name="link"><collision name="plane">
  <geometry><plane><normal>0 0 1</normal><size>100 100</size></plane></geometry></collision></link></model>
<!-- more -->
</world></sdf>""",
}


def write_files(folder, changes=()):
    """Each change is a file, a text in it, and what to put in its place."""
    texts = dict(FILES)
    for name, old, new in changes:
        assert old in texts[name]
        texts[name] = texts[name].replace(old, new)
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
